name: pivotal
