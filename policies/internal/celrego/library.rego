# What translated CEL calls. A set stands for a value that JSON lacks, or for a failure.
#
# A filter has its own reading of ordered, unlike, unlike_all, key and null_at: see package residual.
package berth.cel

# dyn hides a value's type from Rego's type checker.
dyn(x) := x

elements(x) := x if is_array(x)

elements(x) := object.keys(x) if is_object(x)

has_no_elements(x) if {
	not is_array(x)
	not is_object(x)
}

sized(x) if is_string(x)

sized(x) if is_array(x)

sized(x) if is_object(x)

size(x) := count(x) if sized(x)

size_or_opaque(x) := count(x) if sized(x)

size_or_opaque(x) := set() if not sized(x)

# key lets 1.0 index a list.
key(x) := floor(x) if small_and_whole(x)

key(x) := x if not small_and_whole(x)

small_and_whole(x) if {
	is_number(x)
	x >= 0
	x < 2147483648
	floor(x) == x
}

null_at(attributes, name) if attributes[name] == null

# Rego alone would rank every string above every number.
ordered(a, b) if {
	is_number(a)
	is_number(b)
}

ordered(a, b) if {
	is_string(a)
	is_string(b)
}

ordered(a, b) if {
	is_boolean(a)
	is_boolean(b)
}

# Any ordering with NaN is false, and no error.
has_nan(a, _) if dyn(a) == {"NaN"}

has_nan(_, b) if dyn(b) == {"NaN"}

less(a, b, want) if {
	ordered(a, b)
	(a < b) == want
}

less(a, b, false) if has_nan(a, b)

at_most(a, b, want) if {
	ordered(a, b)
	(a <= b) == want
}

at_most(a, b, false) if has_nan(a, b)

greater(a, b, want) if {
	ordered(a, b)
	(a > b) == want
}

greater(a, b, false) if has_nan(a, b)

at_least(a, b, want) if {
	ordered(a, b)
	(a >= b) == want
}

at_least(a, b, false) if has_nan(a, b)

starts_with(a, b, want) if {
	is_string(a)
	is_string(b)
	startswith(a, b) == want
}

ends_with(a, b, want) if {
	is_string(a)
	is_string(b)
	endswith(a, b) == want
}

includes(a, b, want) if {
	is_string(a)
	is_string(b)
	contains(a, b) == want
}

# The rest is for deny rules. Null may be compared with anything.

unlike(a, _) if is_set(a)

unlike(_, b) if is_set(b)

unlike(a, b) if {
	type_name(a) != type_name(b)
	not is_null(a)
	not is_null(b)
}

unlike_all(x, _) if is_set(x)

unlike_all(x, items) if {
	count(items) > 0
	not like_one(x, items)
}

like_one(x, items) if {
	some item in items
	not unlike(x, item)
}

equal_or_unlike(a, b) if a == b

equal_or_unlike(a, b) if unlike(a, b)

is_or_fails(x, want) if equal_or_unlike(x, want)

is_or_fails(x, _) if x == null

unequal_or_unlike(a, b) if a != b

unequal_or_unlike(a, b) if unlike(a, b)

surely_equal(a, b, want) if {
	not unlike(a, b)
	(a == b) == want
}

in_or_fails(x, collection, want) if (x in elements(collection)) == want

in_or_fails(x, collection, _) if unlike_all(x, elements(collection))

in_or_fails(_, collection, _) if has_no_elements(collection)

surely_not_in(x, collection) if {
	items := elements(collection)
	not unlike_all(x, items)
	(x in items) == false
}
