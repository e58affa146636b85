peers:
  - {address: 192.0.2.0/24, format: gost, levels: 0..Секретно, categories: [Танки, Самолёты]}
