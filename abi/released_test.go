package abi

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"reflect"
	"slices"
	"testing"
)

var record = flag.Bool("record", false, "add the frames as they are now to testdata/released.json")

var everyFrame = []Frame{
	new(Error), new(Manifest), new(Request), new(Response), new(Event), new(Publish), new(StateKey), new(StateItem),
	new(StateWrite), new(SecretName), new(Secret), new(Log), new(Lock), new(LockResult), new(CryptoMessage), new(Subtle),
	new(CryptoResult), new(Job), new(JobSpec), new(JobQuery), new(JobList), new(ActorCall), new(ActorReply), new(Alarm),
	new(Access), new(Decision), new(Filter), new(Situation), new(Verdict),
	new(StateQuery), new(StateKeys), new(StatePage), new(Later), new(VarName), new(Var),
	new(Statement), new(StatementResult),
	new(BindingEvent), new(BindingRequest), new(BindingReply), new(BindingLater), new(ConfigurationKeys), new(Configuration),
}

// released is a frame's bytes as some release wrote them, and what they meant.
type released struct {
	Type    string
	Bytes   []byte
	Meaning json.RawMessage
}

// fill gives each field a value that no other has.
func fill(v reflect.Value, next *int64) {
	*next++
	switch v.Kind() {
	case reflect.Struct:
		for i := range v.NumField() {
			fill(v.Field(i), next)
		}
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		fill(v.Index(0), next)
	case reflect.String:
		v.SetString(fmt.Sprint("s", *next))
	case reflect.Bool:
		v.SetBool(true)
	case reflect.Uint8:
		v.SetUint(uint64(*next))
	default:
		v.SetInt(*next)
	}
}

func fresh(like Frame) Frame { return reflect.New(reflect.TypeOf(like).Elem()).Interface().(Frame) }

func TestReleasedFramesKeepTheirMeaning(t *testing.T) {
	const path = "testdata/released.json"
	var frames []released
	text, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(text, &frames)
	}
	if err != nil {
		t.Fatal(err)
	}

	for _, like := range everyFrame {
		name, full := fmt.Sprintf("%T", like), fresh(like)
		fill(reflect.ValueOf(full).Elem(), new(int64))
		now := released{Type: name, Bytes: Append(nil, full)}
		if !slices.ContainsFunc(frames, func(r released) bool { return r.Type == name && slices.Equal(r.Bytes, now.Bytes) }) {
			if now.Meaning, _ = json.Marshal(full); !*record {
				t.Errorf("%s has changed; if it has only grown, run this test with -record", name)
			}
			frames = append(frames, now)
		}
		for _, old := range frames {
			if got, want := fresh(like), fresh(like); old.Type == name {
				if Decode(old.Bytes, got) != nil || json.Unmarshal(old.Meaning, want) != nil || !reflect.DeepEqual(got, want) {
					t.Errorf("%s meant %s, and now reads as %+v", name, old.Meaning, got)
				}
			}
		}
	}

	if *record && !t.Failed() {
		text, _ := json.MarshalIndent(frames, "", " ")
		if err := os.WriteFile(path, text, 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

func TestReleasedNumbersStay(t *testing.T) {
	calls := []Call{CallDescribe, CallInvoke, CallEvent, CallJob, CallActor, CallCheck, CallFilter, CallRetry, CallTrip, CallAdmit}
	ops := []Op{
		OpStateGet, OpStateWrite, OpPublish, OpInvoke, OpFetch, OpSecret, OpLog, OpLock, OpLockRenew, OpUnlock,
		OpEncrypt, OpDecrypt, OpSubtle, OpJobSchedule, OpJobList, OpJobDelete, OpActorInvoke, OpActorAlarm, OpCheck, OpFilter,
		OpStateList, OpStateQuery, OpStateGetMany, OpSendLater,
	}
	if got := fmt.Sprint(calls, ops); got != "[1 2 3 30 31 50 51 52 53 54] [1 2 3 4 5 6 7 8 9 10 20 21 22 30 31 32 33 34 50 51 11 12 13 14]" {
		t.Errorf("the calls and operations are now %s", got)
	}
}
