# Refuses calls beyond a number a second. The host does the counting.
package resiliency

admit := {
	"admit": input.lastSecond < input.params.perSecond,
	"wait": 1000 / input.params.perSecond,
}
