from blockopt._cli import main

main(prog_name="blockopt")
