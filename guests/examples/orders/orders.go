package main

import (
	"strconv"

	berth "github.com/berth/berth/guests/go"
)

type order struct {
	ID       string `json:"id"`
	Customer string `json:"customer"`
	Item     string `json:"item"`
	Quantity int    `json:"quantity"`
	Status   string `json:"status"` // placed, then confirmed or rejected
	Cents    int    `json:"cents,omitempty"`
}

func (o order) save() error { return store.SetJSON("order/"+o.ID, o) }

func placeOrder(w berth.ResponseWriter, r *berth.Request) error {
	var o order
	if err := r.DecodeJSON(&o); err != nil {
		return err
	}
	if o.Customer == "" || o.Item == "" || o.Quantity < 1 {
		return berth.Errorf(400, "an order needs a customer, an item and a quantity of at least 1")
	}

	var last int
	if _, err := store.GetJSON("last-order", &last); err != nil {
		return err
	}
	if err := store.SetJSON("last-order", last+1); err != nil {
		return err
	}
	o.ID, o.Status, o.Cents = strconv.Itoa(last+1), "placed", 0

	// Both of these happen, or neither.
	if err := o.save(); err != nil {
		return err
	}
	if err := placed.PublishJSON(o); err != nil {
		return err
	}
	return berth.WriteJSON(w, 201, o)
}

func getOrder(w berth.ResponseWriter, r *berth.Request) error {
	var o order
	found, err := store.GetJSON("order/"+r.PathValue("id"), &o)
	if err != nil {
		return err
	}
	if !found {
		return berth.Errorf(404, "there is no order %s", r.PathValue("id"))
	}
	return berth.WriteJSON(w, 200, o)
}

func tellCustomer(e *berth.Event) error {
	var o order
	if err := e.DecodeJSON(&o); err != nil {
		return err
	}
	berth.Logf("sorry, %s: we do not have %d of %s", o.Customer, o.Quantity, o.Item)
	return nil
}
