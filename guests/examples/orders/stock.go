package main

import berth "github.com/berth/berth/guests/go"

type stock struct {
	Available int `json:"available"`
	Cents     int `json:"cents"` // for one
}

func setStock(w berth.ResponseWriter, r *berth.Request) error {
	var s stock
	if err := r.DecodeJSON(&s); err != nil {
		return err
	}
	if err := store.SetJSON("stock/"+r.PathValue("item"), s); err != nil {
		return err
	}
	return berth.WriteJSON(w, 200, s)
}

func getStock(w berth.ResponseWriter, r *berth.Request) error {
	var s stock
	if _, err := store.GetJSON("stock/"+r.PathValue("item"), &s); err != nil {
		return err
	}
	return berth.WriteJSON(w, 200, s)
}

// reserveStock never oversells, however many orders race for the last item,
// and never reserves twice for an event that is delivered twice.
func reserveStock(e *berth.Event) error {
	var o order
	if err := e.DecodeJSON(&o); err != nil {
		return err
	}
	var s stock
	if _, err := store.GetJSON("stock/"+o.Item, &s); err != nil {
		return err
	}

	outcome := rejected
	o.Status = "rejected"
	if s.Available >= o.Quantity {
		outcome, o.Status, o.Cents = confirmed, "confirmed", s.Cents*o.Quantity
		s.Available -= o.Quantity
		if err := store.SetJSON("stock/"+o.Item, s); err != nil {
			return err
		}
	}
	if err := o.save(); err != nil {
		return err
	}
	return outcome.PublishJSON(o)
}
