/** The Java API of HydraDB: a thin layer on libhydra, which needs nothing but the JDK. */
package io.hydradb;
