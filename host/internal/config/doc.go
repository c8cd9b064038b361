// Package config reads Dapr's files into plain values. It opens no component.
//
// Each loader reports every problem at once. Its error is a [yamlfile.Problems];
// what does not stop a host is in the result's Warnings.
//
// It may import only the wire tier.
package config
