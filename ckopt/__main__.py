from ckopt.cli.main import main

main()
