awk -v w={{width}} 'BEGIN { printf "mass = %.17g\nstress = %.17g\nsag = %.17g\n", 2 * w, 1000 / w, 1 / w }'
