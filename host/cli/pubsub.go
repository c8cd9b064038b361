package cli

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/spf13/cobra"

	"github.com/berth/berth/host/internal/block/pubsub"
	"github.com/berth/berth/host/internal/door/admin"
)

func init() { commands = append(commands, publishCommand, pubsubCommand) }

// tailPoll is how often tail looks for new messages.
const tailPoll = 200 * time.Millisecond

// topics is the broker that a command works on.
type topics struct {
	*remote
	appID, pubsub string
}

func newTopics(cmd *cobra.Command) *topics {
	t := &topics{remote: newRemote(cmd)}
	cmd.PersistentFlags().StringVarP(&t.appID, "app-id", "a", "", "use this app's components (default the host's own)")
	cmd.PersistentFlags().StringVarP(&t.pubsub, "pubsub", "p", "pubsub", "the pub/sub component")
	return t
}

func publishCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "publish [PUBSUB] TOPIC",
		GroupID: groupOperate,
		Short:   "Publish an event",
		Example: `  berth publish ticks --data '{"n":1}' --metadata partitionKey=clock`,
	}
	t, flags := newTopics(cmd), cmd.Flags()
	topic := flags.StringP("topic", "t", "", "the topic, in place of TOPIC")
	data := flags.StringP("data", "d", "", "the event's data: text, @FILE, or @- for standard input")
	contentType := flags.String("content-type", "", "the data's type (default JSON if it is that, or text)")
	metadata := flags.StringToStringP("metadata", "m", nil, "metadata such as ttlInSeconds=60 or cloudevent.type=created")
	flags.StringVarP(&t.appID, "publish-app-id", "i", "", "the same as --app-id")
	hide(flags, "publish-app-id")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 2 {
			t.pubsub, args = args[0], args[1:]
		}
		if err := fill(cmd, args, topic); err != nil {
			return err
		}
		body, err := readData(cmd, *data)
		if err != nil {
			return err
		}
		query := url.Values{}
		for name, value := range *metadata {
			query.Set("metadata."+name, value)
		}
		header := http.Header{"Content-Type": {cmp.Or(*contentType, contentTypeOf(body))}}
		reply, err := t.open(cmd.Context(), http.MethodPost, appPath(t.appID, "api", "v1.0", "publish", t.pubsub, *topic)+"?"+query.Encode(), header, body)
		if err != nil {
			return err
		}
		defer reply.Close()
		return t.print(map[string]string{"pubsub": t.pubsub, "topic": *topic}, func(out io.Writer) {
			fmt.Fprintf(out, "published to %s/%s\n", t.pubsub, *topic)
		})
	}
	return cmd
}

func pubsubCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "pubsub",
		GroupID: groupOperate,
		Short:   "Show lag, tail a topic, and list and replay dead letters",
		Example: "  berth pubsub\n  berth pubsub tail orders.placed",
		Args:    cobra.NoArgs,
	}
	t := newTopics(cmd)
	cmd.RunE = t.lag

	tail := &cobra.Command{
		Use: "tail TOPIC", Short: "Print a topic's events as they come, without consuming them", Args: arguments(1, 1),
		Example: "  berth pubsub tail orders.placed --from-start",
	}
	fromStart := tail.Flags().Bool("from-start", false, "begin with the oldest event that is kept")
	tail.RunE = func(cmd *cobra.Command, args []string) error { return t.tail(cmd, args[0], *fromStart) }

	cmd.AddCommand(
		&cobra.Command{Use: "lag", Short: "Show how far behind each subscription is", Example: "  berth pubsub lag", Args: cobra.NoArgs, RunE: t.lag},
		tail,
		&cobra.Command{
			Use: "dead-letters TOPIC", Short: "List a dead-letter topic, with the reasons", Args: arguments(1, 1),
			Example: "  berth pubsub dead-letters orders.failed", RunE: t.deadLetters,
		},
		&cobra.Command{
			Use: "replay TOPIC [ID...]", Short: "Send dead letters back to the app that failed them", Args: arguments(1, 1000),
			Example: "  berth pubsub replay orders.failed", RunE: t.replay,
		},
		&cobra.Command{
			Use: "groups TOPIC", Short: "List the groups that a topic keeps events for, running or not", Args: arguments(1, 1),
			Example: "  berth pubsub groups orders.placed", RunE: t.groups,
		},
		&cobra.Command{
			Use: "forget TOPIC GROUP", Short: "Stop keeping a topic's events for a group that has gone", Args: arguments(2, 2),
			Example: "  berth pubsub forget orders.placed mailer",
			RunE: func(cmd *cobra.Command, args []string) error {
				return t.call(cmd.Context(), http.MethodDelete, t.path("groups", url.Values{"topic": args[:1], "group": args[1:]}), nil, nil)
			},
		},
	)
	return cmd
}

func (t *topics) lag(cmd *cobra.Command, _ []string) error {
	var statuses []pubsub.Status
	if err := t.call(cmd.Context(), http.MethodGet, "/subscriptions", nil, &statuses); err != nil {
		return err
	}
	return t.print(statuses, func(out io.Writer) {
		row(out, "APP", "PUBSUB", "TOPIC", "LAG", "IN PROGRESS", "DEAD LETTERS TO")
		for _, s := range statuses {
			row(out, s.AppID, s.Pubsub, s.Topic, cmp.Or(s.Error, fmt.Sprint(s.Lag)), s.Pending, cmp.Or(s.DeadLetterTopic, "-"))
		}
	})
}

func (t *topics) path(what string, query url.Values) string {
	return appPath(t.appID, "pubsub", t.pubsub, what) + "?" + query.Encode()
}

func (t *topics) groups(cmd *cobra.Command, args []string) error {
	var groups []pubsub.Group
	if err := t.call(cmd.Context(), http.MethodGet, t.path("groups", url.Values{"topic": args}), nil, &groups); err != nil {
		return err
	}
	return t.print(groups, func(out io.Writer) {
		row(out, "GROUP", "LAG", "IN PROGRESS")
		for _, group := range groups {
			row(out, group.Group, group.Lag, group.Pending)
		}
	})
}

func (t *topics) page(cmd *cobra.Command, topic, after string) (page pubsub.Page, err error) {
	query := url.Values{"topic": {topic}, "after": {after}}
	err = t.call(cmd.Context(), http.MethodGet, t.path("messages", query), nil, &page)
	return page, err
}

func (t *topics) tail(cmd *cobra.Command, topic string, fromStart bool) error {
	after := pubsub.End
	if fromStart {
		after = ""
	}
	for ctx, out := cmd.Context(), cmd.OutOrStdout(); ; {
		page, err := t.page(cmd, topic, after)
		if ctx.Err() != nil {
			return nil
		}
		if err != nil {
			return err
		}
		for _, message := range page.Messages {
			if !t.json {
				fmt.Fprintln(out, message.ID, printable(string(message.Event)+string(message.Data)))
			} else if err := json.NewEncoder(out).Encode(message); err != nil {
				return err
			}
		}
		if after = page.Next; len(page.Messages) == 0 {
			time.Sleep(tailPoll)
		}
	}
}

// maxListed is the most dead letters that one listing shows.
const maxListed = 10_000

func (t *topics) deadLetters(cmd *cobra.Command, args []string) error {
	letters := []pubsub.Shown{}
	for after, more := "", true; more; {
		if len(letters) >= maxListed {
			fmt.Fprintf(cmd.ErrOrStderr(), "showing the oldest %d\n", len(letters))
			break
		}
		page, err := t.page(cmd, args[0], after)
		if err != nil {
			return err
		}
		letters, after, more = append(letters, page.Messages...), page.Next, len(page.Messages) > 0
	}
	return t.print(letters, func(out io.Writer) {
		row(out, "ID", "FROM TOPIC", "GROUP", "ATTEMPTS", "REASON")
		for _, message := range letters {
			letter := cmp.Or(message.DeadLetter, &pubsub.DeadLetter{Topic: "-", Group: "-", Reason: "not put here by Berth"})
			row(out, message.ID, letter.Topic, letter.Group, letter.Attempts, letter.Reason)
		}
	})
}

func (t *topics) replay(cmd *cobra.Command, args []string) error {
	var replayed admin.Replayed
	query := url.Values{"topic": args[:1], "id": args[1:]}
	if err := t.call(cmd.Context(), http.MethodPost, t.path("replay", query), nil, &replayed); err != nil {
		return err
	}
	return t.print(replayed, func(out io.Writer) { fmt.Fprintf(out, "replayed %d\n", replayed.Count) })
}
