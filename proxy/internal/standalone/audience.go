package standalone

// An audience lists the sessions that are interested in each name.
type audience map[string]map[*session]struct{}

// add reports whether s is new to name.
func (a *audience) add(name string, s *session) bool {
	if *a == nil {
		*a = make(audience)
	}
	members := (*a)[name]
	if members == nil {
		members = make(map[*session]struct{})
		(*a)[name] = members
	}
	_, known := members[s]
	members[s] = struct{}{}
	return !known
}

func (a audience) remove(name string, s *session) {
	if delete(a[name], s); len(a[name]) == 0 {
		delete(a, name)
	}
}
