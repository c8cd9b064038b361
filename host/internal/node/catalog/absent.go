package catalog

import (
	"slices"
	"strings"
)

// daprTypes holds, by kind, the types that Dapr has built in and that neither Berth nor a helper has. An empty list stands for all.
var daprTypes = map[string]string{
	"bindings": "", "configuration": "", "conversation": "", "workflow": "", "workflowbackend": "",
	"crypto":     "azure.keyvault dapr.kubernetes.secrets",
	"middleware": "http.routerchecker http.sentinel http.uppercase",
}

// onlyInDapr reports whether a type that nothing here serves is one that Dapr might start with.
func onlyInDapr(componentType string) bool {
	names, known := daprTypes[kindOf(componentType)]
	return known && names == "" || namedByDapr(componentType)
}

func namedByDapr(componentType string) bool {
	kind, name, _ := strings.Cut(componentType, ".")
	return slices.Contains(strings.Fields(daprTypes[kind]), name)
}
