from enforcer.cli.main import main

main()
