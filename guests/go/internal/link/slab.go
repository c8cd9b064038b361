package link

// Slab hands out new memory from larger pieces, since in a guest one allocation
// costs more than a small handler does. Nothing is handed out twice, so what is
// kept stays valid, though it keeps its whole piece alive.
type Slab[T any] struct {
	// Piece is how many values are allocated at once.
	Piece int
	free  []T
}

// Take returns n zero values.
func (s *Slab[T]) Take(n int) []T {
	if n > len(s.free) {
		if n > s.Piece/2 {
			return make([]T, n)
		}
		s.free = make([]T, s.Piece)
	}
	taken := s.free[:n:n]
	s.free = s.free[n:]
	return taken
}
