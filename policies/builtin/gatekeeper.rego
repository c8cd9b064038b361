# Combines every form of policy: deny wins, and no rule means no opinion.
#
# For each form that is loaded, the compiler adds to `allowed` and `denied`,
# and to the sets `allowed_by` and `denied_by`, which name the rules that apply.
package berth

allowed if false

denied if false

allowed_by contains "" if false

denied_by contains "" if false

effect := "deny" if {
	denied
} else := "allow" if {
	allowed
}

explanation := {"allow": allowed_by, "deny": denied_by}
