module github.com/urbcast/urbcast/tools/bench/workload

go 1.26.0
