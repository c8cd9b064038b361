package kafka

import (
	"cmp"
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/berth/berth/components"
)

// Dapr's names in a message's metadata.
const (
	metaPartitionKey    = "partitionKey"
	metaPartitionNumber = "partitionNumber"
	metaKey             = "__key"
	metaTopic           = "__topic"
	metaPartition       = "__partition"
	metaOffset          = "__offset"
	metaTimestamp       = "__timestamp"
)

const (
	// hostPrefix starts the headers that the host needs back as it wrote them.
	hostPrefix = "berth-"
	// tombstone is the data of a record that has no value.
	tombstone = "null"
	// anyPartition leaves the choice to the key.
	anyPartition = -1
	// recordOverhead and headerOverhead are the most that framing adds to a batch of one record, and to a header.
	recordOverhead, headerOverhead = 128, 10
	longestTopic                   = 249
)

// Vet implements [components.Vetter].
func (s *settings) Vet(topic string, message components.Message) error {
	_, err := s.record(topic, message)
	return err
}

// record writes a message as Dapr would: all of its metadata as headers, and its key as the record's too.
func (s *settings) record(topic string, message components.Message) (*kgo.Record, error) {
	metadata := message.Metadata
	if err := checkTopic(topic); err != nil {
		return nil, err
	}
	// A message that is passed on, such as a dead letter, still has what reading it added. Its bytes need no encoding.
	_, passedOn := metadata[metaOffset]
	if err := checkSchema(metadata); err != nil && !passedOn {
		return nil, err
	}
	r := &kgo.Record{Topic: topic, Partition: anyPartition, Headers: make([]kgo.RecordHeader, 0, len(metadata))}
	if string(message.Data) != tombstone {
		if r.Value = message.Data; r.Value == nil {
			r.Value = []byte{}
		}
	}
	if key := cmp.Or(message.Key, metadata[metaPartitionKey], metadata[metaKey]); key != "" {
		r.Key = []byte(key)
	}
	if text, set := metadata[metaPartitionNumber]; set {
		number, err := strconv.ParseUint(text, 10, 31)
		if err != nil {
			return nil, refusedf("metadata partitionNumber must be a whole number from 0, not %q", text)
		}
		r.Partition = int32(number)
	}
	for name, value := range metadata {
		if s.excludes(name) || passedOn && isPlace(name) {
			continue
		}
		if passedOn && s.escapes(name) {
			if plain, err := url.QueryUnescape(value); err == nil {
				value = plain
			}
		}
		r.Headers = append(r.Headers, kgo.RecordHeader{Key: name, Value: []byte(value)})
	}
	if size := sizeOf(r); size > s.messageBytes {
		return nil, refusedf("the message has %d bytes with its headers, and option maxMessageBytes allows %d", size, s.messageBytes)
	}
	return r, nil
}

// message reads a record. Its place is added last, so that no header can pass for it.
func (s *settings) message(r *kgo.Record) components.Message {
	message := components.Message{Data: r.Value, Key: string(r.Key), Metadata: make(map[string]string, len(r.Headers)+5)}
	if r.Value == nil {
		message.Data = []byte(tombstone)
	}
	set := func(name, value string) {
		if s.escapes(name) {
			value = url.QueryEscape(value)
		}
		message.Metadata[name] = value
	}
	for _, header := range r.Headers {
		if !s.excludes(header.Key) {
			set(header.Key, string(header.Value))
		}
	}
	if r.Key != nil {
		set(metaKey, message.Key)
	}
	message.Metadata[metaTopic] = r.Topic
	message.Metadata[metaPartition] = strconv.Itoa(int(r.Partition))
	message.Metadata[metaOffset] = strconv.FormatInt(r.Offset, 10)
	message.Metadata[metaTimestamp] = strconv.FormatInt(r.Timestamp.UnixMilli(), 10)
	return message
}

func (s *settings) delivery(r *kgo.Record) components.Delivery {
	message := s.message(r)
	partition := message.Metadata[metaPartition]
	return components.Delivery{Message: message, ID: partition + "-" + message.Metadata[metaOffset], Partition: partition}
}

// parseID reads a delivery's ID.
func parseID(id string) (partition int32, offset int64, err error) {
	partition, offset, ok := parsePlace(id, "-")
	if !ok {
		return 0, 0, refusedf("%.40q is not the ID of a Kafka message, which looks like PARTITION-OFFSET", id)
	}
	return partition, offset, nil
}

func parsePlace(text, separator string) (partition int32, offset int64, ok bool) {
	first, second, _ := strings.Cut(text, separator)
	number, numberErr := strconv.ParseUint(first, 10, 31)
	at, atErr := strconv.ParseUint(second, 10, 62)
	return int32(number), int64(at), numberErr == nil && atErr == nil
}

func (s *settings) excludes(name string) bool {
	return s.excluded != nil && s.excluded.MatchString(name) && !strings.HasPrefix(name, hostPrefix)
}

func (s *settings) escapes(name string) bool {
	return s.escapeHeaders && !strings.HasPrefix(name, hostPrefix)
}

func isPlace(name string) bool {
	return name == metaKey || name == metaTopic || name == metaPartition || name == metaOffset || name == metaTimestamp
}

func sizeOf(r *kgo.Record) int {
	size := recordOverhead + len(r.Topic) + len(r.Key) + len(r.Value)
	for _, header := range r.Headers {
		size += headerOverhead + len(header.Key) + len(header.Value)
	}
	return size
}

func checkTopic(topic string) error {
	illegal := func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && r != '.' && r != '_' && r != '-'
	}
	if topic == "" || topic == "." || topic == ".." || len(topic) > longestTopic || strings.ContainsFunc(topic, illegal) {
		return refusedf("%.60q cannot be a Kafka topic, which is up to %d letters, digits, dots, dashes and underscores", topic, longestTopic)
	}
	return nil
}

// checkSchema refuses Avro, since to go on without it would write or deliver the wrong bytes.
func checkSchema(metadata components.Options) error {
	if schema := metadata.Get("valueSchemaType"); schema != "" && !strings.EqualFold(schema, "none") {
		return fmt.Errorf("valueSchemaType %.20q is %w", schema, components.ErrUnsupported)
	}
	return nil
}
