#!/usr/bin/env bash
# Records short tests for the study of compare: for each system, three rounds of a run, a repeat, and a run that
# is 25% slower. Usage: pairs.sh FOLDER
set -euo pipefail
for round in 1 2 3; do
    for system in "ledger 24 74 150" "catalog 30 100 250"; do
        read -r name steps <<<"$system"
        for run in "before 1" "same 1" "slower 1.25"; do
            read -r kind slowdown <<<"$run"
            # shellcheck disable=SC2086
            python "$(dirname "$0")/record.py" "$name" "$1/${name}_${round}_$kind" \
                --step-seconds 15 --slowdown "$slowdown" --steps $steps
        done
    done
done
