name: jacobian
