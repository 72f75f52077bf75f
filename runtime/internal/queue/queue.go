// Package queue is a doubly linked list whose links lie inside its elements, so
// that moving an element between lists allocates nothing.
package queue

// A Link ties its Value into at most one List.
type Link[T any] struct {
	Value        *T
	list         *List[T]
	older, newer *Link[T]
}

// A List is ordered from oldest to newest. The zero List is empty.
type List[T any] struct {
	oldest, newest *Link[T]
	n              int
}

// Len returns the number of elements.
func (l *List[T]) Len() int { return l.n }

// Oldest returns the oldest element, or nil.
func (l *List[T]) Oldest() *T { return l.oldest.value() }

// Newest returns the newest element, or nil.
func (l *List[T]) Newest() *T { return l.newest.value() }

func (e *Link[T]) value() *T {
	if e == nil {
		return nil
	}
	return e.Value
}

// Push takes e from the list that it is in, and makes it l's newest.
func (l *List[T]) Push(e *Link[T]) {
	e.Remove()
	e.list, e.older = l, l.newest
	if l.newest != nil {
		l.newest.newer = e
	} else {
		l.oldest = e
	}
	l.newest = e
	l.n++
}

// Backward yields the elements, newest first. The loop may remove the one that it was given.
func (l *List[T]) Backward(yield func(*T) bool) {
	for e := l.newest; e != nil && e.list == l; {
		older := e.older
		if !yield(e.Value) {
			return
		}
		e = older
	}
}

// In reports whether e is in l.
func (e *Link[T]) In(l *List[T]) bool { return e.list == l }

// Remove takes e from its list, if it is in one.
func (e *Link[T]) Remove() {
	l := e.list
	if l == nil {
		return
	}
	if e.older != nil {
		e.older.newer = e.newer
	} else {
		l.oldest = e.newer
	}
	if e.newer != nil {
		e.newer.older = e.older
	} else {
		l.newest = e.older
	}
	l.n--
	e.list, e.older, e.newer = nil, nil, nil
}
