package actors

import (
	"reflect"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"
)

func TestImportGoesOnFromTheLastFiring(t *testing.T) {
	first := time.Date(2031, 1, 1, 0, 0, 0, 0, time.UTC)
	const gone = time.Duration(-1)
	for _, c := range []struct {
		period, track string
		next          time.Duration
		left          int
	}{
		{"R5/PT1H", "", 0, 5},
		{"R5/PT1H", `{"lastFiredTime":"2031-01-01T02:00:00Z","repetitionLeft":2}`, 3 * time.Hour, 2},
		{"R5/PT1H", `{"lastFiredTime":"2031-01-01T04:00:00Z","repetitionLeft":0}`, gone, 0},
		{"1h", `{"lastFiredTime":"2031-01-01T07:00:00Z","repetitionLeft":-1}`, 8 * time.Hour, 0},
		{"1h", `{"lastFiredTime":"2031-01-02T00:00:00Z","repetitionLeft":-1}`, gone, 0},
		{"1h", `{"lastFiredTime":"2030-06-01T00:00:00Z","repetitionLeft":-1}`, 0, 0},
		{"", `{"lastFiredTime":"2031-01-01T00:00:00Z"}`, gone, 0},
	} {
		reminder := daprReminder{ActorID: "a", Name: "r", Period: c.period, RegisteredTime: "2031-01-01T00:00:00Z", ExpirationTime: "2031-01-02T00:30:00Z"}
		task, err := reminder.task("T", []byte(c.track), first)
		if err != nil || (task == nil) != (c.next == gone) || task != nil && (task.Due.Sub(first) != c.next || task.Repeats-task.Fired != c.left) {
			t.Errorf("%s after %s: got %+v, %v", c.period, c.track, task, err)
		}
	}
}

func field(number protowire.Number, value string) string {
	return string(protowire.AppendString(protowire.AppendTag(nil, number, protowire.BytesType), value))
}

func TestProtobufList(t *testing.T) {
	stamp, _ := proto.Marshal(&timestamppb.Timestamp{Seconds: 86400})
	entry := field(1, "a") + field(2, "T") + field(3, "r") + field(4, `{"n":1}`) + field(5, "1h") + field(6, string(stamp)) + field(7, "5s")
	got, err := decodeDaprReminders([]byte("\x00pb" + field(1, entry)))
	want := []daprReminder{{ActorID: "a", Name: "r", Data: []byte(`{"n":1}`), Period: "1h", DueTime: "5s", RegisteredTime: "1970-01-02T00:00:00Z"}}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, %v", got, err)
	}
}

func FuzzDaprReminders(f *testing.F) {
	f.Add([]byte("\x00pb" + field(1, field(1, "a")+field(3, "r")+field(5, "R2/PT1S"))))
	f.Add([]byte(`[{"actorID":"a","name":"r","period":"1h","registeredTime":"2031-01-01T00:00:00Z"}]`))
	f.Fuzz(func(t *testing.T, stored []byte) {
		reminders, _ := decodeDaprReminders(stored)
		for _, reminder := range reminders {
			if task, _ := reminder.task("T", nil, time.Now()); task != nil && task.Due.IsZero() {
				t.Fatalf("%+v would never be due", reminder)
			}
		}
	})
}
