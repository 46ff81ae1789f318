from facesheet._cli import main

raise SystemExit(main())
