from ptadensity.cli.main import main

raise SystemExit(main())
