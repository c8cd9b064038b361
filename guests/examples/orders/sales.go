package main

import berth "github.com/berth/berth/guests/go"

type sales struct {
	Orders int `json:"orders"`
	Cents  int `json:"cents"`
}

func addToSales(e *berth.Event) error {
	var o order
	if err := e.DecodeJSON(&o); err != nil {
		return err
	}
	var total sales
	if _, err := store.GetJSON("sales", &total); err != nil {
		return err
	}
	return store.SetJSON("sales", sales{Orders: total.Orders + 1, Cents: total.Cents + o.Cents})
}

func getSales(w berth.ResponseWriter, _ *berth.Request) error {
	var total sales
	if _, err := store.GetJSON("sales", &total); err != nil {
		return err
	}
	return berth.WriteJSON(w, 200, total)
}
