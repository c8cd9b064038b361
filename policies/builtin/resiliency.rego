# The decisions behind Dapr's retry and circuit breaker policies. The host keeps
# the clocks and counters, and asks only after a failure. Times are milliseconds.
#
# The rule `trip` is added from the breaker's CEL expression.
package resiliency

default retry := {"retry": false}

retry := {"retry": true, "wait": wait} if {
	has_retries_left
	not out_of_time
}

has_retries_left if input.policy.maxRetries < 0

has_retries_left if input.attempt <= input.policy.maxRetries

out_of_time if {
	input.policy.policy == "exponential"
	input.elapsed + wait > 15 * 60 * 1000
}

wait := input.policy.duration if input.policy.policy == "constant"

# From half a second, half as long again each time, give or take a half.
wait := round(interval * (0.5 + input.random)) if {
	input.policy.policy == "exponential"
	growth := product([1.5 | some n in numbers.range(1, min([input.attempt, 32])); n > 1])
	interval := min([500 * growth, input.policy.maxInterval])
}
