// Orders takes orders over HTTP. Placing one stores it and publishes an event in
// a single transaction, and subscribers that know nothing of each other react:
//
//	POST /orders ──▶ orders.placed ──▶ reserve stock ──▶ orders.confirmed ──▶ add to sales
//	                                                └──▶ orders.rejected ──▶ tell the customer
package main

import (
	berth "github.com/berth/berth/guests/go"
)

const store = berth.Store("statestore")

var (
	placed    = berth.Topic{Pubsub: "pubsub", Name: "orders.placed"}
	confirmed = berth.Topic{Pubsub: "pubsub", Name: "orders.confirmed"}
	rejected  = berth.Topic{Pubsub: "pubsub", Name: "orders.rejected"}
)

func init() {
	berth.HandleFunc("POST /orders", placeOrder)
	berth.HandleFunc("GET /orders/{id}", getOrder)
	berth.HandleFunc("PUT /stock/{item}", setStock)
	berth.HandleFunc("GET /stock/{item}", getStock)
	berth.HandleFunc("GET /sales", getSales)

	placed.Subscribe(reserveStock)
	confirmed.Subscribe(addToSales)
	rejected.Subscribe(tellCustomer)
}

func main() {}
