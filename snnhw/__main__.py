from snnhw.cli.main import main

main()
