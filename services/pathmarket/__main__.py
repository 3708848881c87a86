from pathmarket.cli.main import main

main()
