package kafka

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// cursor is a place in a topic: for each partition, the offset of the next message.
type cursor map[int32]int64

// String writes "@0:12,1:7". It is never empty, since that stands for the oldest message.
func (c cursor) String() string {
	places := make([]string, 0, len(c))
	for _, number := range slices.Sorted(maps.Keys(c)) {
		places = append(places, fmt.Sprintf("%d:%d", number, c[number]))
	}
	return "@" + strings.Join(places, ",")
}

func parseCursor(text string) (cursor, error) {
	places, ok := strings.CutPrefix(text, "@")
	c := cursor{}
	for _, place := range list(places) {
		number, offset, valid := parsePlace(place, ":")
		c[number], ok = offset, ok && valid
	}
	if !ok && text != "" {
		return nil, refusedf("%.40q is not a place in a Kafka topic, which looks like @0:12,1:7", text)
	}
	return c, nil
}
