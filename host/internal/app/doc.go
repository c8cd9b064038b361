// Package app is what building blocks know of the code they deliver to.
// The rest of its tier is the channel to each kind of app, the middleware in
// front of them, and how an app is described and stored.
//
// It may import durable and the tiers below that.
package app
