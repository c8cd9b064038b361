package jsonscan

import "errors"

// Iterator walks one object or array, checking the text as it goes.
//
//	members := jsonscan.Object(body)
//	for members.Next() {
//		use(members.Name(), members.Value())
//	}
//	return members.Err()
//
// The text is known to be valid only once Next has returned false and Err nil.
type Iterator struct {
	text   []byte
	opener byte
	done   bool
	// at is the end of the current value, 0 before the first, or a failure.
	at                             int
	nameStart, nameEnd, valueStart int
}

// Errors for text that is, or starts like, another kind of value.
var (
	ErrNotObject = errors.New("not a JSON object")
	ErrNotArray  = errors.New("not a JSON array")
)

const wrongKind = tooDeep + 1

// Object iterates over the members of the object that is all of text.
func Object(text []byte) Iterator { return Iterator{text: text, opener: '{'} }

// Array iterates over the elements of the array that is all of text.
func Array(text []byte) Iterator { return Iterator{text: text, opener: '['} }

// Next moves to the next value and reports whether there is one.
func (it *Iterator) Next() bool {
	if it.done {
		return false
	}
	b, first := it.text, it.at == 0
	i := skipSpace(b, it.at)
	if first {
		if !is(b, i, it.opener) {
			return it.stop(wrongKind)
		}
		i = skipSpace(b, i+1)
	}
	if is(b, i, closerOf(it.opener)) {
		return it.stop(skipToEnd(b, i+1))
	}
	if !first {
		if !is(b, i, ',') {
			return it.stop(^i)
		}
		i = skipSpace(b, i+1)
	}
	if it.opener == '{' {
		it.nameStart = i
		if it.nameEnd, i = skipName(b, i); i < 0 {
			return it.stop(i)
		}
	}
	it.valueStart = i
	if it.at = skipValue(b, i, 0); it.at < 0 {
		return it.stop(it.at)
	}
	return true
}

func (it *Iterator) stop(result int) bool {
	it.at, it.done = result, true
	return false
}

// Name returns the current member's name, unescaped as by [Value.Text].
func (it *Iterator) Name() []byte { return Value(it.text[it.nameStart:it.nameEnd]).Text() }

// Value returns the current value, which is part of the text.
func (it *Iterator) Value() Value { return it.text[it.valueStart:it.at:it.at] }

// Offset returns where in the text the current value ends, or 0 before the first.
func (it *Iterator) Offset() int { return it.at }

// Seek makes Next go on from an Offset in the same text, without reading up to it.
func (it *Iterator) Seek(offset int) { it.at = offset }

// Err says why Next returned false, or is nil at the end of valid text.
func (it *Iterator) Err() error {
	switch {
	case it.at != wrongKind:
		return explain(it.text, it.at)
	case it.opener == '{':
		return ErrNotObject
	}
	return ErrNotArray
}
