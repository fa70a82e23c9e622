package endpoint

// An array is a reply as go-redis decodes it. An element that is missing or of
// another type reads as the zero value.
type array []any

func arrayOf(reply any) array {
	elements, _ := reply.([]any)
	return elements
}

func element[T any](a array, i int) (value T) {
	if i < len(a) {
		value, _ = a[i].(T)
	}
	return value
}

func (a array) text(i int) string { return element[string](a, i) }
func (a array) number(i int) int  { return int(element[int64](a, i)) }
func (a array) array(i int) array { return element[[]any](a, i) }

func (a array) texts() (texts []string) {
	for i := range a {
		texts = append(texts, a.text(i))
	}
	return texts
}

// named takes a for names and values in turn, and returns an array of that name's value.
func (a array) named(name string) array {
	for i := 0; i+1 < len(a); i += 2 {
		if a.text(i) == name {
			return a[i+1 : i+2]
		}
	}
	return nil
}
