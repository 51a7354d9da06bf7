package main

import (
	"fmt"
	"strconv"

	"google.golang.org/protobuf/compiler/protogen"
)

const (
	actorsPackage  = protogen.GoImportPath("github.com/urbcast/urbcast/actors")
	contextPackage = protogen.GoImportPath("context")
)

// anyHost ends the names of the functions that take a peer or a client.
const anyHost = "On"

// serviceNames returns the package-level names that writeService declares. The two functions come with anyHost too.
func serviceNames(service *protogen.Service) (broadcaster, constructor, handler, spawn string) {
	name := service.GoName
	return name + "Broadcaster", "New" + name + "Broadcaster", name + "Handler", "Spawn" + name
}

// methodName returns the Go name of an rpc. It gets an underscore where the
// handler's gap hook has the name, or go vet demands a signature for it.
func methodName(method *protogen.Method) string {
	switch method.GoName {
	case "OnGap", "GobDecode", "GobEncode", "MarshalJSON", "MarshalXML", "ReadByte", "ReadRune",
		"UnmarshalJSON", "UnmarshalXML", "UnreadByte", "UnreadRune", "WriteByte":
		return method.GoName + "_"
	}
	return method.GoName
}

// topic returns the topic that carries an rpc. Stored history holds it, so its form is fixed.
func topic(method *protogen.Method) string {
	return fmt.Sprintf("%s/%s", method.Parent.Desc.FullName(), method.Desc.Name())
}

func writeService(out *protogen.GeneratedFile, service *protogen.Service) {
	writeBroadcaster(out, service)
	writeHandler(out, service)
	writeSpawn(out, service)
}

func writeBroadcaster(out *protogen.GeneratedFile, service *protogen.Service) {
	broadcaster, constructor, handler, _ := serviceNames(service)
	peer := actorsPackage.Ident("Peer")
	writeServiceDoc(out, broadcaster+" calls the "+handler+" of every member, this one included.\nIt is safe for concurrent use.", service)
	out.P("type ", broadcaster, " struct {")
	out.P("via ", actorsPackage.Ident("Sender"))
	out.P("}")
	out.P()
	out.P("// ", constructor, " returns a broadcaster that sends through peer.")
	out.P("func ", constructor, "(peer *", peer, ") *", broadcaster, " {")
	out.P("return &", broadcaster, "{via: peer}")
	out.P("}")
	out.P()
	out.P("// ", constructor, anyHost, " returns a broadcaster that sends through a peer or a remote")
	out.P("// client, or through what WithKey makes of either.")
	out.P("func ", constructor, anyHost, "(sender ", actorsPackage.Ident("Sender"), ") *", broadcaster, " {")
	out.P("return &", broadcaster, "{via: sender}")
	out.P("}")

	for _, method := range service.Methods {
		for _, form := range []struct{ suffix, result, summary string }{
			{"", "ID", " broadcasts request, and returns once this member has delivered it."},
			{"Async", "Receipt", " broadcasts request, and returns once it is admitted. Calls keep their order."},
		} {
			name := methodName(method) + form.suffix
			out.P()
			writeMethodDoc(out, name+form.summary, method)
			out.P("func (b *", broadcaster, ") ", name, "(ctx ", contextPackage.Ident("Context"), ", request *", method.Input.GoIdent,
				", order ...", actorsPackage.Ident("Order"), ") (", actorsPackage.Ident(form.result), ", error) {")
			out.P("return ", actorsPackage.Ident("Call"+form.suffix), "(ctx, b.via, ", strconv.Quote(topic(method)), ", request, order...)")
			out.P("}")
		}
	}
}

func writeHandler(out *protogen.GeneratedFile, service *protogen.Service) {
	_, _, handler, _ := serviceNames(service)
	delivery := actorsPackage.Ident("Delivery")
	writeServiceDoc(out, handler+" is one member's replica of "+service.GoName+". Its methods are called one at a time.", service)
	out.P("type ", handler, " interface {")
	for _, method := range service.Methods {
		writeInterfaceDoc(out, methodName(method)+" handles one call from any member.", method)
		out.P(methodName(method), "(d *", delivery, ", request *", method.Input.GoIdent, ")")
	}
	out.P("// OnGap is called in place of messages that the history no longer holds.")
	out.P("OnGap(d *", delivery, ", gap ", actorsPackage.Ident("Gap"), ")")
	out.P("}")
}

func writeSpawn(out *protogen.GeneratedFile, service *protogen.Service) {
	_, _, handler, spawn := serviceNames(service)
	out.P()
	out.P("// ", spawn, " runs handler as an actor on peer, until the consumer or the peer is closed.")
	out.P("// With no options it first replays the history, which rebuilds state that is kept in memory.")
	out.P("func ", spawn, "(peer *", actorsPackage.Ident("Peer"), ", handler ", handler, ", options ", actorsPackage.Ident("ConsumerOptions"),
		") (*", actorsPackage.Ident("Consumer"), ", error) {")
	out.P("return ", spawn, anyHost, "(peer, handler, options)")
	out.P("}")
	out.P()
	out.P("// ", spawn, anyHost, " is ", spawn, " on a peer or a remote client.")
	out.P("func ", spawn, anyHost, "(host ", actorsPackage.Ident("Host"), ", handler ", handler, ", options ", actorsPackage.Ident("ConsumerOptions"),
		") (*", actorsPackage.Ident("Consumer"), ", error) {")
	out.P("return host.Spawn(", actorsPackage.Ident("Service"), "{")
	out.P("Name: ", strconv.Quote(string(service.Desc.FullName())), ",")
	out.P("Handler: handler,")
	out.P("Methods: map[string]", actorsPackage.Ident("Method"), "{")
	for _, method := range service.Methods {
		out.P(strconv.Quote(string(method.Desc.Name())), ": ", actorsPackage.Ident("MethodOf"), "(handler.", methodName(method), "),")
	}
	out.P("},")
	out.P("}, options)")
	out.P("}")
}
