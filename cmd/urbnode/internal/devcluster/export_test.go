package devcluster

import "github.com/urbcast/urbcast/actors/httpapi"

func (m *Member) Routes() []httpapi.Route { return m.daemon.HTTP.API.Routes() }
