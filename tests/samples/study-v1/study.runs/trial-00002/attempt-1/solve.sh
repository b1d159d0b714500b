awk -v w=2.382630839992853 'BEGIN { printf "mass = %.17g\nstress = %.17g\nsag = %.17g\n", 2 * w, 1000 / w, 1 / w }'
