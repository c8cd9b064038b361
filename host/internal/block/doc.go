// Package block is the tier of building blocks, one to a folder. A block is
// written once and takes the caller's scope. It knows neither the caller's
// protocol nor the kind of app that it delivers to.
//
// It may import cluster and the tiers below that. Of the app tier it may import
// only package app itself.
package block
