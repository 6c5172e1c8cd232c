from gasjax.cli import main

main()
