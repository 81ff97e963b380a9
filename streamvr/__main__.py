from streamvr.cli.main import main

main()
