# Waits as long as the Retry-After header asks. For a failure without one, the
# rule is undefined, and so the target's retry policy decides.
package resiliency

retry := {"retry": worth_it, "wait": input.retryAfter}

default worth_it := false

worth_it if {
	input.attempt <= input.params.maxRetries
	input.retryAfter <= input.params.longestWait
}
