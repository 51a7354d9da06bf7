package config

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/httpapi"
	"github.com/urbcast/urbcast/internal/textio"
)

const maxToken = 4096

// Secrets is the contents of the files that the settings name. No error about
// them quotes them.
type Secrets struct {
	Keys        []actors.Key
	Tokens      httpapi.Tokens
	Certificate *tls.Certificate
}

// ReadSecrets reads every file of secrets that is set.
func (s *Settings) ReadSecrets() (secrets Secrets, err error) {
	if s.KeyFile != "" {
		text, err := textio.ReadFile(s.KeyFile, maxFile)
		if err != nil {
			return Secrets{}, fmt.Errorf("--key-file: %w", err)
		}
		if secrets.Keys, err = actors.ParseKeys(text); err != nil {
			return Secrets{}, fmt.Errorf("--key-file %s: %w", s.KeyFile, err)
		}
	}
	if secrets.Tokens, err = ReadTokens(s.TokenFile, s.ReadTokenFile); err != nil {
		return Secrets{}, err
	}
	if s.HTTPCert != "" {
		chain, err := textio.ReadFile(s.HTTPCert, maxFile)
		if err != nil {
			return Secrets{}, fmt.Errorf("--http-cert: %w", err)
		}
		key, err := textio.ReadFile(s.HTTPKey, maxFile)
		if err != nil {
			return Secrets{}, fmt.Errorf("--http-key: %w", err)
		}
		certificate, err := tls.X509KeyPair(chain, key)
		if err != nil {
			return Secrets{}, fmt.Errorf("--http-cert %s and --http-key %s are not a PEM certificate and its key: %w", s.HTTPCert, s.HTTPKey, err)
		}
		secrets.Certificate = &certificate
	}
	return secrets, nil
}

// ReadToken returns the bearer token in a file, or "" if the path is "".
func ReadToken(path string) (string, error) { return readToken("--token-file", path) }

// ReadTokens returns the tokens in the files of --token-file and --read-token-file.
func ReadTokens(full, read string) (tokens httpapi.Tokens, err error) {
	if tokens.Full, err = ReadToken(full); err != nil {
		return httpapi.Tokens{}, err
	}
	if tokens.Read, err = readToken("--read-token-file", read); err != nil {
		return httpapi.Tokens{}, err
	}
	if err := tokens.Check(); err != nil {
		return httpapi.Tokens{}, fmt.Errorf("--read-token-file and --token-file: %w", err)
	}
	return tokens, nil
}

func readToken(flag, path string) (string, error) {
	if path == "" {
		return "", nil
	}
	text, err := textio.ReadFile(path, maxFile)
	if err != nil {
		return "", fmt.Errorf("%s: %w", flag, err)
	}
	token, err := parseToken(string(text))
	if err != nil {
		return "", fmt.Errorf("%s %s: %w", flag, path, err)
	}
	return token, nil
}

func parseToken(text string) (token string, err error) {
	for i, line := range strings.Split(text, "\n") {
		line = strings.TrimSpace(line)
		switch {
		case line == "" || line[0] == '#':
			continue
		case token != "":
			return "", fmt.Errorf("line %d is a second token: keep one, and start a comment with #", i+1)
		case len(line) > maxToken:
			return "", fmt.Errorf("line %d is longer than the limit of %d bytes", i+1, maxToken)
		case strings.ContainsFunc(line, func(r rune) bool { return r <= ' ' || r > '~' }):
			return "", fmt.Errorf("line %d has a space or a character that is not ASCII, which a bearer token may not", i+1)
		}
		token = line
	}
	if token == "" {
		return "", errors.New(`no token in it (a line that starts with # is a comment): "urbnode keygen" prints a good one`)
	}
	return token, nil
}

// ReadAuthorities returns the certificates in a PEM file, or nil, which stands
// for the system's, if the path is "".
func ReadAuthorities(path string) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}
	text, err := textio.ReadFile(path, maxFile)
	if err != nil {
		return nil, fmt.Errorf("--ca-file: %w", err)
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("--ca-file %s holds no PEM certificate", path)
	}
	return pool, nil
}
