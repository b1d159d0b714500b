awk -v w=7.844460584477072 'BEGIN { printf "mass = %.17g\nstress = %.17g\nsag = %.17g\n", 2 * w, 1000 / w, 1 / w }'
