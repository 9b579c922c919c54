from rejuv.cli import main

main()
