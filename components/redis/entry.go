package redis

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/berth/berth/components"
)

// entryID is a stream entry's time and sequence number.
type entryID [2]uint64

func parseID(id string) (entryID, error) {
	timeText, seqText, _ := strings.Cut(id, "-")
	time, timeErr := strconv.ParseUint(timeText, 10, 64)
	seq, seqErr := strconv.ParseUint(seqText, 10, 64)
	if timeErr != nil || seqErr != nil {
		return entryID{}, refused("%q is not the ID of a message in a Redis stream", id)
	}
	return entryID{time, seq}, nil
}

// compareIDs orders IDs that Redis issued.
func compareIDs(a, b string) int {
	first, _ := parseID(a)
	second, _ := parseID(b)
	return slices.Compare(first[:], second[:])
}

func encodeMetadata(metadata map[string]string) string {
	if len(metadata) == 0 {
		return ""
	}
	encoded, _ := json.Marshal(metadata) // strings always encode
	return string(encoded)
}

// decodeEntries reads a list of {id, fields} or {id, fields, attempt}.
func (b *broker) decodeEntries(reply any) []components.Delivery {
	deliveries := make([]components.Delivery, len(list(reply)))
	for i, item := range list(reply) {
		entry, delivery := list(item), &deliveries[i]
		delivery.ID, delivery.Attempt = text(entry[0]), 1
		if len(entry) > 2 {
			delivery.Attempt = int(integer(entry[2]))
		}
		for field := range slices.Chunk(list(entry[1]), 2) {
			switch text(field[0]) {
			case "data":
				delivery.Data = []byte(text(field[1]))
			case "metadata":
				if json.Unmarshal([]byte(text(field[1])), &delivery.Metadata) != nil {
					b.logger.Warn("a stream entry's metadata is not a JSON object of strings", "id", delivery.ID)
				}
			}
		}
	}
	return deliveries
}
