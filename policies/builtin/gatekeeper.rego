# Combines every form of policy: deny wins, and no rule means no opinion.
#
# For each of Berth's forms that is loaded, the compiler adds to `allows` and `denies`,
# and to the sets `allows_by` and `denies_by`, which name the rules that apply.
# It adds Cerbos's verdicts to `allowed` and `denied`, which filters are made from.
package berth

allows if false

denies if false

allows_by contains "" if false

denies_by contains "" if false

# The host says so when a request names a version or a scope that Berth's forms lack.
allowed if {
	not input.onlyCerbosAllows
	allows
}

denied if denies

effect := "deny" if {
	denies
} else := "allow" if {
	allows
}

explanation := {"allow": allows_by, "deny": denies_by}

version := object.get(versions, input.resource.kind, object.get(versions, "*", null))
