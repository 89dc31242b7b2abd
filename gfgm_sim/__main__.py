from gfgm_sim.cli import main

main()
