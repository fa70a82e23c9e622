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
