package bytesize

import "testing"

func TestParse(t *testing.T) {
	for text, want := range map[string]int64{
		"1": 1, "65536": 65536, "10B": 10, "1KiB": 1024, "1k": 1024, "1kB": 1000, "512 MiB": 512 << 20,
		"1GiB": 1 << 30, "1gi": 1 << 30, "1.5GB": 1_500_000_000, "1.5\u00a0GiB": 3 << 29, "010M": 10 << 20, "2TiB": 2 << 40,
	} {
		if got, err := Parse(text); got != want || err != nil {
			t.Errorf("Parse(%q) = %d, %v; want %d", text, got, err, want)
		}
	}
	for _, text := range []string{"", "0", "-1", "GiB", "1,5GiB", "1.000", "1.2.3M", "1e9", "1 GiBs", "1X", "8388608TiB", "0.0001K"} {
		if got, err := Parse(text); err == nil {
			t.Errorf("Parse(%q) = %d; want an error", text, got)
		}
	}
}

func TestRounded(t *testing.T) {
	for n, want := range map[int64]string{0: "0 B", 1023: "1023 B", 1536: "1.5 KiB", 1 << 30: "1 GiB"} {
		if got := Rounded(n); got != want {
			t.Errorf("Rounded(%d) = %q; want %q", n, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("1.5 GiB")
	f.Add("9223372036854775807")
	f.Fuzz(func(t *testing.T, text string) {
		n, err := Parse(text)
		if err != nil {
			return
		}
		if again, err := Parse(Exact(n)); n <= 0 || again != n || err != nil {
			t.Fatalf("%q is %d, written %q, read back as %d, %v", text, n, Exact(n), again, err)
		}
	})
}
