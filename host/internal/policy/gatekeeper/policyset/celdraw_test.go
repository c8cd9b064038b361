package policyset

import (
	"fmt"
	"slices"
	"strings"
)

// Values for the attributes a and b, as JSON, by what a function expects. An empty one is missing.
var (
	numbers = strings.Fields(`0 -0.0 1 1.0 1e0 2 3 -1 -7 2.5 0.1 0.2 0.3 0.30000000000000004 100 1E2 1e308 -1e308 5e-324 4294967296 9007199254740992`)
	texts   = []string{`""`, `"a"`, `"A"`, `"ab"`, `"b"`, `"a,b,,c"`, `","`, `" a\t"`, `"\u00a0a\u0085"`, `"é"`, `"É"`, `"e\u0301"`, `"😀"`, `"\uffff"`, `"İ"`,
		`"a\nb"`, `"a\u0000b"`, `"\u0000"`, `"\u007f"`, `"\\"`, `"\""`, `"<&>"`, `"1"`, `"+2000"`, `"1e3"`, `"0x10"`, `"NaN"`, `"-Inf"`, `" 1"`, `"true"`, `"YQ=="`,
		`"^a"`, `"(admin"`, `"(?i)é"`, `"(?<x>a)"`, `"a.b"`, `"^\\pL{1,255}$"`}
	times = []string{`"2020-01-01T00:00:00Z"`, `"2020-01-01T01:00:00+01:00"`, `"2024-02-29T23:59:59.123456789-05:00"`, `"9999-12-31T23:59:59Z"`,
		`"0001-01-01T00:00:00Z"`, `"2262-04-12T00:00:00Z"`, `"1677-01-01T00:00:00Z"`, `"2020-01-01"`, `"2023-02-29T00:00:00Z"`,
		`"1h"`, `"-90m"`, `"1.5s"`, `"2562047h"`, `"2562048h"`, `"1d"`, `"0"`, `"Asia/Kolkata"`, `"-08:00"`, `"UTC"`}
	lists = []string{`[]`, `[1]`, `[1.0,2]`, `[2,1,1]`, `["a"]`, `["b","a","a"]`, `["a",1]`, `[null]`, `[[1],[2,[3]]]`, `[true,false]`, `[{"a":1}]`,
		`{}`, `{"a":1}`, `{"a":1.0,"b":2}`, `{"b":2,"a":1}`, `{"1":true}`, `{"a":{"a":"a"}}`, `"a"`, `1`, `1.0`, `0`}
	addresses = []string{`"10.1.2.3"`, `"::ffff:10.1.2.3"`, `"11.0.0.1"`, `"010.1.2.3"`, `"::1"`, `"2001:db8::1"`, `"fe80::1%eth0"`,
		`"10.0.0.0/8"`, `"10.1.2.3/8"`, `"2001:db8::/32"`, `"::/0"`, `"10.0.0.0/33"`}
	paths  = []string{`""`, `"a"`, `"b"`, `"a.b"`, `"a.c"`, `"a.b.c"`, `"a.bc"`, `"a."`, `"a:b"`, `["a","b"]`, `["a",1]`}
	others = []string{``, `null`, `true`, `false`, `1`, `"a"`, `[]`, `{}`}
)

// celGroup holds conditions over $a and $b, one a line, with the values that suit them.
type celGroup struct {
	values     []string
	conditions string
}

// celFunctions has each operator, macro and function that cel-go has too.
var celFunctions = []celGroup{
	{others, `$a
		$a && $b
		$a || !$b
		$a ? $b : false
		($a ? 1 : 2) == 1
		($a == $b) == $a
		$a == $b
		$a != $b
		$a < $b
		$a >= true
		type($a) == type($b)
		type($a) == string || bool($b)
		dyn($a) in [$b, 1]`},
	{numbers, `$a == $b
		$a == 1
		$a < $b
		$a <= 1u
		$a > 0.1
		2 >= $a
		$a + $b == 0.3
		$a - $b < 0.1
		$a * $b > 1e308
		$a / $b > 1.0
		$a == $b / 3.0 * 3.0
		$a != $b / $b
		$a < $b * 1e308
		$a >= 0.0 / ($b - $b)
		-$a == $b
		int($a) / 2 == 1
		int($a) % int($b) == -1
		int($a) * 4294967296 > 0
		uint($a) - 1u < 5u
		string($a) == "1"
		$a in [1, 2, 100]
		$a in {1: "one", 2: "two"}
		[10, 20][$a] == 20
		[1, 2, 3].exists(x, x == $a)
		[1, 2, 3].all(x, x / 2 < $a)
		math.abs($a) == math.greatest($a, $b)
		math.least([$a, $b]) < math.sign($a)
		math.ceil($a) - math.floor($a) == math.round($b) + math.trunc($b)
		math.isNaN($a / $b) || math.isInf($a * $b) || !math.isFinite(math.sqrt($a))
		math.bitAnd(int($a), 1) == math.bitXor(math.bitOr(1, 2), math.bitShiftLeft(1, 1))
		math.bitNot(int($a)) < math.bitShiftRight(int($b), 1)
		size(lists.range(int($a) % 5)) == 2`},
	{texts, `$a == $b
		$a < $b
		$a >= "é"
		$a == "a\x00b"
		$a + $b == "ab"
		size($a) == 1
		$a.size() > size($b)
		$a.startsWith($b)
		$a.endsWith($b)
		$a.contains($b)
		$a.matches($b)
		matches($a, "^a.b$")
		$a.lowerAscii() == $b
		$a.upperAscii() == $b
		$a.trim() == "a"
		$a.split($b).size() == 1
		$a.split(",", 2)[1] == "b,,c"
		$a.split("").exists(c, c.trim() == $b)
		$a.charAt(1) == "b"
		$a.indexOf($b) == $a.lastIndexOf($b)
		$a.replace("a", $b) == $b
		$a.substring(1) == $b
		$a.reverse() == $a
		[$a, $b].join(",") < "a,b"
		"%s!".format([$a]) == "a!"
		strings.quote($a).size() == 3
		double($a) > 999.0
		int($a) == 2000
		size(bytes($a)) == size($a)
		string(base64.decode($a)) == "a" || base64.encode(bytes($a)) == $b
		json.encode($a).size() == 3
		regex.replace($a, $b, "x") == $a
		regex.extractAll($a, "[a-c]").size() > 1 || regex.extract($a, $b).hasValue()`},
	{times, `now() < timestamp($a)
		now() < timestamp("9999-12-31T23:59:59Z") && $a == $b
		timestamp($a) == timestamp($b)
		timestamp($a) <= timestamp($b)
		timestamp($a) + duration($b) > timestamp("2020-01-01T00:30:00Z")
		timestamp($a) - timestamp($b) > duration("0s")
		duration($a) + duration($b) < duration("1h")
		$a == timestamp($b)
		string(timestamp($a)) == $a
		int(timestamp($a)) > 0
		timestamp($a).getFullYear() == 2020 && timestamp($a).getMonth() == 0 && timestamp($a).getDate() == 1
		timestamp($a).getDayOfWeek() + timestamp($a).getDayOfMonth() + timestamp($a).getDayOfYear() == 3
		timestamp("2020-01-01T03:00:00Z").getHours($a) < 6
		timestamp($a).getMinutes("Asia/Kolkata") + timestamp($a).getSeconds() + timestamp($a).getMilliseconds() == 30
		duration($a).getHours() + duration($a).getMinutes() + duration($a).getSeconds() > 1`},
	{lists, `$a == $b
		$a == [1, 2] || $a == {"a": 1, "b": 2}
		$a in $b
		"a" in $a
		$a[$b] == 1
		$a[0] == 1
		$a.a.a == "a"
		size($a) == 1
		$a + $b == [1, 1]
		$a.exists(x, x == 1)
		$a.all(x, x > 0)
		$a.all(x, $b.exists(y, x == y))
		$a.exists(x, x.a == 1 || x + "!" == "a!")
		$a.exists(k, v, v == 2)
		$a.exists_one(x, x == "a")
		$a.filter(x, x in $b).size() == 1
		$a.map(x, [x]).exists(x, x[0] == $b)
		$a.transformList(i, v, v).size() == $b.transformMap(i, v, v).size()
		$a.transformMapEntry(k, v, {string(k): v}) == $b
		$a.?a.orValue(2) == 1 || [?$b[?"b"]] == [2]
		cel.bind(n, size($a), n + n == 2)
		$a.distinct().size() < $a.size()
		$a.flatten().size() == 3
		$a.sort() == $a.reverse() || $a.sortBy(x, x) == $b
		$a.slice(0, 1) == $b
		$a.first() == $b.last()
		sets.contains($a, $b)
		sets.equivalent($a, $b) != sets.intersects($a, $b)`},
	{addresses, `cidr($b).containsIP($a)
		cidr("10.0.0.0/8").containsCIDR($a)
		isIP($a) != isCIDR($b)
		ip($a).family() == 4 || ip($a).isLoopback()
		cidr($a).masked() == cidr($a) && cidr($a).prefixLength() == 8`},
}

// nested writes a condition whose parts pass values between the module and the host. The names are those in scope.
func (d draw) nested(depth int, names ...string) string {
	value, condition := func() string { return d.value(depth-1, names...) }, func() string { return d.nested(depth-1, names...) }
	switch pick := d.IntN(10); {
	case depth > 0 && pick < 2:
		return d.of("", "!") + "(" + condition() + d.of(" && ", " || ") + condition() + ")"
	case depth > 0 && pick < 5:
		name := fmt.Sprint("x", len(names))
		return fmt.Sprintf("%s.%s(%s, %s)", d.of("$a", "$b", `[1, 2]`, `["a", $a]`, `[[1], timestamp(0)]`, value()), d.of("exists", "all"),
			name, d.nested(depth-1, append(slices.Clip(names), name, name)...))
	case pick == 9:
		return "dyn(" + value() + ")." + d.of("startsWith", "contains") + "(dyn(" + value() + "))"
	}
	return "(" + value() + " " + d.of("==", "!=", "<", ">=", "in") + " " + value() + ")"
}

func (d draw) value(depth int, names ...string) string {
	if depth <= 0 || d.IntN(3) == 0 {
		return d.of(d.of(names...), d.of(names...), d.of(`1`, `2.0`, `"a"`, `true`, `[1]`, `{"a": 1}`, `duration("1s")`))
	}
	a, b := d.value(depth-1, names...), d.value(depth-1, names...)
	return d.of("size("+a+")", a+"[0]", a+".a", a+"["+b+"]", "["+a+", "+b+"]", `{"a": `+a+"}", "("+a+" + "+a+")", "string("+a+")", "type("+a+")",
		d.nested(depth-1, names...), "("+d.nested(depth-1, names...)+" ? "+a+" : "+b+")")
}
