// Unruly misbehaves, for the tests of the sandbox's limits.
package main

import (
	"fmt"
	"strings"
	"time"

	berth "github.com/berth/berth/guests/go"
)

const store = berth.Store("statestore")

var hoard [][]byte

func init() {
	berth.HandleFunc("/echo", func(w berth.ResponseWriter, r *berth.Request) error {
		_, err := w.Write(r.Body)
		return err
	})
	berth.HandleFunc("/spin", spin)
	berth.HandleFunc("/hog", hog)
	berth.HandleFunc("/trap", trap)
	berth.HandleFunc("/sleep", func(berth.ResponseWriter, *berth.Request) error {
		time.Sleep(time.Hour)
		return nil
	})
	berth.HandleFunc("/flood/log", func(berth.ResponseWriter, *berth.Request) error {
		for range 10_000 {
			fmt.Println(strings.Repeat("flood ", 100))
		}
		return nil
	})
	berth.HandleFunc("/flood/state", func(berth.ResponseWriter, *berth.Request) error {
		value := make([]byte, 64<<10)
		for i := 0; ; i++ {
			if err := store.Set(fmt.Sprint("flood-", i), value); err != nil {
				return err
			}
		}
	})
}

func main() {}

func spin(berth.ResponseWriter, *berth.Request) error {
	for turns := 0; ; turns++ {
		_ = turns
	}
}

func hog(berth.ResponseWriter, *berth.Request) error {
	for {
		hoard = append(hoard, make([]byte, 1<<20))
	}
}

func trap(berth.ResponseWriter, *berth.Request) error {
	if err := store.Set("dirty", []byte("true")); err != nil {
		return err
	}
	panic("unruly guest gives up")
}
