package postgres

import (
	"context"
	"hash/fnv"
	"strconv"
	"strings"
	"time"
)

const (
	// notifyEvery spaces notifications out. They are no part of a commit, since PostgreSQL has transactions that notify commit one at a time.
	notifyEvery = 10 * time.Millisecond
	// tagsAtOnce fit into a notification's 8,000 bytes.
	tagsAtOnce = 900
	// relistenEvery replaces a connection that may have gone silent. Meanwhile the rounds find all that it misses.
	relistenEvery = 5 * time.Minute
)

// topicTag stands for a topic in a notification, which every role of the database can hear.
type topicTag uint32

func tagOf(topic string) topicTag {
	hash := fnv.New32a()
	hash.Write([]byte(topic))
	return topicTag(hash.Sum32())
}

// announce wakes a topic's consumers: this host's at once, and those of others shortly.
func (b *backend) announce(topic string) {
	s, tag := &b.subscribers, tagOf(topic)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.wake(tag)
	if s.deaf || b.open.Err() != nil {
		return
	}
	if s.news == nil {
		s.news = map[topicTag]bool{}
		b.background.Go(b.notify)
	}
	s.news[tag] = true
}

// wake is called under mu.
func (s *subscribers) wake(tag topicTag) {
	for _, c := range s.byTopic[tag] {
		signal(c.wake)
	}
}

func (b *backend) notify() {
	for payload := b.takeNews(); payload != ""; payload = b.takeNews() {
		_ = b.get(b.open, reading, `SELECT pg_notify($1, $2)`, []any{b.schema, payload}) // the rounds make up for one that is lost
		sleep(b.open, notifyEvery)
	}
}

// takeNews returns the host's name and then tags, or "" if there are none.
func (b *backend) takeNews() string {
	s := &b.subscribers
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.news) == 0 {
		s.news = nil
		return ""
	}
	words := []string{b.host}
	for tag := range s.news {
		if len(words) <= tagsAtOnce {
			words = append(words, strconv.FormatUint(uint64(tag), 36))
			delete(s.news, tag)
		}
	}
	return strings.Join(words, " ")
}

func (b *backend) keepListening() {
	for s := &b.subscribers; !s.deaf && !b.server.Load().pooled && b.open.Err() == nil; {
		b.listen()
		s.listening.Store(false)
		sleep(b.open, time.Second)
	}
}

func (b *backend) listen() {
	ctx, cancel := context.WithTimeout(b.open, relistenEvery)
	defer cancel()
	conn, err := b.connect(ctx)
	if err != nil {
		return
	}
	defer conn.Close(ctx)
	if _, err := conn.Exec(ctx, `LISTEN "`+b.schema+`"`); err != nil {
		return
	}
	s := &b.subscribers
	for s.listening.Store(true); ; {
		heard, err := conn.WaitForNotification(ctx)
		if err != nil {
			return
		}
		if sender, tags, _ := strings.Cut(heard.Payload, " "); sender != b.host {
			s.mu.Lock()
			for word := range strings.FieldsSeq(tags) {
				tag, _ := strconv.ParseUint(word, 36, 32) // nonsense wakes nobody, or somebody for nothing
				s.wake(topicTag(tag))
			}
			s.mu.Unlock()
		}
	}
}
