from ecgbio._cli import main

main()
