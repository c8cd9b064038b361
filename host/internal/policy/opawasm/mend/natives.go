package mend

// Place says where a builtin that OPA's runtime has in C is run.
type Place int

const (
	// Inside is for one that agrees with the interpreter, and cannot fail.
	Inside Place = iota
	// InsideFirst is for one that agrees whenever it gives a result. If it gives
	// none the host is asked, which also learns why.
	InsideFirst
	// InsideUnlessText is InsideFirst, but the host takes every string.
	InsideUnlessText
	// Host is for one that differs.
	Host
)

// Native is a builtin in OPA's runtime.
type Native struct {
	Builtin, Function string
	Place             Place
}

// Natives lists them all. Those that stay inside are the ones that policies
// call most, or on large data, which the host would have to copy.
var Natives = []Native{
	{"equal", "opa_cmp_eq", Inside},
	{"neq", "opa_cmp_neq", Inside},
	{"lt", "opa_cmp_lt", Inside},
	{"lte", "opa_cmp_lte", Inside},
	{"gt", "opa_cmp_gt", Inside},
	{"gte", "opa_cmp_gte", Inside},
	{"is_array", "opa_types_is_array", Inside},
	{"is_boolean", "opa_types_is_boolean", Inside},
	{"is_null", "opa_types_is_null", Inside},
	{"is_number", "opa_types_is_number", Inside},
	{"is_object", "opa_types_is_object", Inside},
	{"is_set", "opa_types_is_set", Inside},
	{"is_string", "opa_types_is_string", Inside},
	{"type_name", "opa_types_name", Inside},
	{"internal.member_2", "builtin_member", Inside},
	{"internal.member_3", "builtin_member3", Inside},

	{"startswith", "opa_strings_startswith", InsideFirst},
	{"endswith", "opa_strings_endswith", InsideFirst},
	{"contains", "opa_strings_contains", InsideFirst},
	{"trim_prefix", "opa_strings_trim_prefix", InsideFirst},
	{"trim_suffix", "opa_strings_trim_suffix", InsideFirst},
	{"array.concat", "opa_array_concat", InsideFirst},
	{"array.flatten", "opa_array_flatten", InsideFirst},
	{"array.reverse", "opa_array_reverse", InsideFirst},
	{"array.slice", "opa_array_slice", InsideFirst},
	{"object.get", "builtin_object_get", InsideFirst},
	{"object.keys", "builtin_object_keys", InsideFirst},
	{"object.filter", "builtin_object_filter", InsideFirst},
	{"object.remove", "builtin_object_remove", InsideFirst},
	{"object.union", "builtin_object_union", InsideFirst},
	{"and", "opa_set_intersection", InsideFirst},
	{"or", "opa_set_union", InsideFirst},
	{"set_diff", "opa_set_diff", InsideFirst},
	{"graph.reachable", "builtin_graph_reachable", InsideFirst},
	{"all", "opa_agg_all", InsideFirst},
	{"any", "opa_agg_any", InsideFirst},

	// It reads past the end of a string that is not UTF-8.
	{"count", "opa_agg_count", InsideUnlessText},

	// C computes in decimal, with its own precision and its own way to write a result. Some of it stops at 32 bits.
	{"plus", "opa_arith_plus", Host},
	{"minus", "opa_arith_minus", Host},
	{"mul", "opa_arith_multiply", Host},
	{"div", "opa_arith_divide", Host},
	{"rem", "opa_arith_rem", Host},
	{"abs", "opa_arith_abs", Host},
	{"round", "opa_arith_round", Host},
	{"ceil", "opa_arith_ceil", Host},
	{"floor", "opa_arith_floor", Host},
	{"sum", "opa_agg_sum", Host},
	{"product", "opa_agg_product", Host},
	{"bits.and", "opa_bits_and", Host},
	{"bits.or", "opa_bits_or", Host},
	{"bits.xor", "opa_bits_xor", Host},
	{"bits.negate", "opa_bits_negate", Host},
	{"bits.lsh", "opa_bits_shiftleft", Host},
	{"bits.rsh", "opa_bits_shiftright", Host},
	{"numbers.range", "opa_numbers_range", Host},
	{"format_int", "opa_strings_format_int", Host},
	{"to_number", "opa_to_number", Host},

	// These go through a set or an object in the order of its hashes, or choose differently between 1 and 1.0.
	{"concat", "opa_strings_concat", Host},
	{"internal.template_string", "opa_template_string", Host},
	{"json.marshal", "opa_json_marshal", Host},
	{"walk", "opa_value_transitive_closure", Host},
	{"max", "opa_agg_max", Host},
	{"min", "opa_agg_min", Host},
	{"sort", "opa_agg_sort", Host},
	{"union", "opa_sets_union", Host},
	{"intersection", "opa_sets_intersection", Host},

	// These abort on bytes that are not UTF-8, have older tables of Unicode, or mishandle an empty operand.
	{"lower", "opa_strings_lower", Host},
	{"upper", "opa_strings_upper", Host},
	{"indexof", "opa_strings_indexof", Host},
	{"substring", "opa_strings_substring", Host},
	{"split", "opa_strings_split", Host},
	{"replace", "opa_strings_replace", Host},
	{"strings.replace_n", "opa_strings_replace_n", Host},
	{"strings.reverse", "opa_strings_reverse", Host},
	{"trim", "opa_strings_trim", Host},
	{"trim_left", "opa_strings_trim_left", Host},
	{"trim_right", "opa_strings_trim_right", Host},
	{"trim_space", "opa_strings_trim_space", Host},
	{"object.union_n", "builtin_object_union_n", Host},
	{"json.filter", "builtin_json_filter", Host},
	{"json.remove", "builtin_json_remove", Host},

	// These have parsers of their own, which accept and refuse other things than Go's.
	{"json.unmarshal", "opa_json_unmarshal", Host},
	{"json.is_valid", "opa_json_is_valid", Host},
	{"base64.encode", "opa_base64_encode", Host},
	{"base64.decode", "opa_base64_decode", Host},
	{"base64.is_valid", "opa_base64_is_valid", Host},
	{"base64url.encode", "opa_base64_url_encode", Host},
	{"base64url.decode", "opa_base64_url_decode", Host},
	{"net.cidr_contains", "opa_cidr_contains", Host},
	{"net.cidr_intersects", "opa_cidr_intersects", Host},
	{"glob.match", "opa_glob_match", Host},
	{"regex.match", "opa_regex_match", Host},
	{"regex.is_valid", "opa_regex_is_valid", Host},
	{"regex.find_all_string_submatch_n", "opa_regex_find_all_string_submatch", Host},
}
