from rtrls.cli.app import main

main()
