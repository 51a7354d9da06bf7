package main

import (
	"slices"
	"strings"

	"google.golang.org/protobuf/compiler/protogen"
)

// mailboxNames returns the package-level names that writeMailbox declares.
func mailboxNames(service *protogen.Service) (mailbox, dispatch string) {
	return service.GoName + "Mailbox", "Dispatch" + service.GoName
}

// writeMailbox writes a dispatcher for a local actor. It imports nothing of
// urbcast, so that package actors can itself be built on one.
func writeMailbox(out *protogen.GeneratedFile, service *protogen.Service) {
	mailbox, dispatch := mailboxNames(service)
	var types []string
	writeServiceDoc(out, mailbox+" has a method for each message that "+service.GoName+" receives.", service)
	out.P("type ", mailbox, " interface {")
	for _, method := range service.Methods {
		input := out.QualifiedGoIdent(method.Input.GoIdent)
		types = append(types, input)
		writeInterfaceDoc(out, methodName(method)+" takes one "+input+".", method)
		out.P(methodName(method), "(*", input, ")")
	}
	out.P("}")

	// A parameter must not hide a package that the switch names.
	free := func(name string) string {
		if slices.ContainsFunc(types, func(t string) bool { return strings.HasPrefix(t, name+".") }) {
			return name + "_"
		}
		return name
	}
	m, message := free("m"), free("message")
	out.P()
	out.P("// ", dispatch, " calls the method of ", m, " that takes ", message, ", and reports whether there is one.")
	out.P("func ", dispatch, "(", m, " ", mailbox, ", ", message, " any) bool {")
	if len(types) > 0 {
		out.P("switch ", message, " := ", message, ".(type) {")
		for i, method := range service.Methods {
			out.P("case *", types[i], ":")
			out.P(m, ".", methodName(method), "(", message, ")")
			out.P("return true")
		}
		out.P("}")
	}
	out.P("return false")
	out.P("}")
}
