package httpserver

import (
	"encoding/json"
	"net/http"
)

// Reply answers with a value in JSON.
func Reply[T any](w http.ResponseWriter, status int, value T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // a client that has gone cannot be told
}

// Fail answers with an error in the form of the API's.
func Fail(w http.ResponseWriter, status int, text string) {
	Reply(w, status, map[string]string{"error": text})
}
