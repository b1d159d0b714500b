awk -v w=6.4287208262629445 'BEGIN { printf "mass = %.17g\nstress = %.17g\nsag = %.17g\n", 2 * w, 1000 / w, 1 / w }'
